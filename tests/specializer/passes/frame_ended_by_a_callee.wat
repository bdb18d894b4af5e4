;; An inlined callee's frame ends the caller's, which is not declared again.
(func $inner (i32.store (call $frame (i32.const 0x300) (i32.const 2) (i32.const 8)) (i32.const 1)))
(func $f (param $other i32) (result i32) (local $fp i32)
  (local.set $fp (call $frame (i32.or (local.get $other) (i32.const 0x200)) (i32.const 2) (i32.const 8)))
  (call $inner)
  (i32.store (local.get $fp) (i32.const 10))
  (i32.store (local.get $other) (i32.const 1))
  (i32.load (local.get $fp)))
