;; The frame's pointer is in one slot of the shadow stack, and `$args` may point to another.
;; What that holds misses the frame.
(global $sp (mut i32) (i32.const 0x8000))
(func $look (param i32) (i32.store offset=8 (local.get 0) (i32.const 0)))
(func $f (param $is_local i32) (param $args i32) (result i32) (local $fp i32) (local $locals i32)
  (local.set $fp (call $frame (i32.const 0x200) (i32.const 2) (i32.const 8)))
  (i32.store (local.tee $locals (i32.sub (global.get $sp) (i32.const 16))) (local.get $fp))
  (call $look (local.get $locals))
  (if (local.get $is_local) (then (local.set $args (i32.add (local.get $locals) (i32.const 4)))))
  (i32.store (local.get $fp) (i32.const 10))
  (i32.store8 offset=0x400 (i32.load8_u (local.get $args)) (i32.const 1))
  (i32.add (i32.load (local.get $fp)) (i32.const 5)))
