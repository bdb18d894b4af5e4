;; The second slot is a temporary, and is never stored. Generic code leaves 0 there.
;; without: dead-slots
(func $f (param $x i32) (local $fp i32)
  (local.set $fp (call $frame (i32.const 0x200) (i32.const 2) (i32.const 4)))
  (call $frame.live (i32.const 1) (i32.const 0))
  (i32.store offset=4 (local.get $fp) (i32.shr_u (local.get $x) (i32.const 16)))
  (i32.store (local.get $fp) (i32.add (i32.load offset=4 (local.get $fp)) (local.get $x)))
  (call $frame.live (i32.const 1) (i32.const 0)))
