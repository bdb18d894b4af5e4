;; With no side exits there is nowhere to sink a store to, so the mark just goes.
(func $f (param $x i32) (local $call i32)
  (i32.store (local.tee $call (call $object (i32.const 0x200) (i32.const 1))) (local.get $x))
  (call $discard (local.get $call) (i32.const 4)))
