;; The slot goes round the loop in a local, and is stored on the way out. Other pointers miss it.
;; without: frames
;; show: polyfill
(func $f (param $n i32) (local $fp i32)
  (local.set $fp (call $frame (i32.const 0x200) (i32.const 2) (i32.const 8)))
  (loop $next
    (i32.store (local.get $fp) (i32.add (i32.load (local.get $fp)) (local.get $n)))
    (i32.store8 (local.get $n) (i32.const 1))
    (br_if $next (i32.gt_s (local.tee $n (i32.sub (local.get $n) (i32.const 1))) (i32.const 0)))))
