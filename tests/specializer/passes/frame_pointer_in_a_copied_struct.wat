;; A `memory.copy` takes the frame's pointer to another slot of the shadow stack, so the store through that
;; reaches the frame.
(global $sp (mut i32) (i32.const 0x8000))
(func $f (result i32) (local $fp i32) (local $locals i32)
  (local.set $fp (call $frame (i32.const 0x200) (i32.const 2) (i32.const 8)))
  (i32.store (local.tee $locals (i32.sub (global.get $sp) (i32.const 256))) (local.get $fp))
  (memory.copy (i32.add (local.get $locals) (i32.const 128)) (local.get $locals) (i32.const 128))
  (i32.store (local.get $fp) (i32.const 10))
  (i32.store (i32.load offset=128 (local.get $locals)) (i32.const 1))
  (i32.load (local.get $fp)))
