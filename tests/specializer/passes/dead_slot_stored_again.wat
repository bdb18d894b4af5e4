;; The second store has the first one's value, and is the one that counts.
(func $f (param $x i32) (local $fp i32)
  (i32.store (local.tee $fp (call $frame (i32.const 0x200) (i32.const 1) (i32.const 4))) (local.get $x))
  (call $frame.live (i32.const 0) (i32.const 0))
  (i32.store (local.get $fp) (local.get $x)))
