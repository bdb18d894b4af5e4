;; With the lowest bit declared as the tag, the loop has a version for integers, in which nothing is checked.
;; without: tags
(func $slow (param $fp i32) (i32.store (local.get $fp) (i32.const 1)))
(func $f (param $n i32) (local $fp i32)
  (call $tag (i32.const 4) (i32.const 0) (i32.const 1) (i32.const 0) (i32.const 1))
  (local.set $fp (call $frame (i32.const 0x200) (i32.const 1) (i32.const 4)))
  (loop $next
    (if (i32.and (i32.load (local.get $fp)) (i32.const 1))
      (then (i32.store (local.get $fp) (i32.add (i32.load (local.get $fp)) (i32.shl (local.get $n) (i32.const 1)))))
      (else (call $cold) (call $slow (local.get $fp))))
    (br_if $next (i32.gt_s (local.tee $n (i32.sub (local.get $n) (i32.const 1))) (i32.const 0)))))
