;; The loop has a version for the tag that its fast path keeps, in which nothing is checked.
;; without: versions
(func $slow (param $fp i32) (i32.store8 offset=4 (local.get $fp) (i32.const 3)))
(func $f (param $n i32) (local $fp i32)
  (local.set $fp (call $frame (i32.const 0x200) (i32.const 1) (i32.const 8)))
  (loop $next
    (if (i32.eq (i32.load8_u offset=4 (local.get $fp)) (i32.const 3))
      (then (i32.store (local.get $fp) (i32.add (i32.load (local.get $fp)) (local.get $n))))
      (else (call $cold) (call $slow (local.get $fp))))
    (br_if $next (i32.gt_s (local.tee $n (i32.sub (local.get $n) (i32.const 1))) (i32.const 0)))))
