;; A popped entry is never stored. A sync stores the rest, and a read after it is a load.
;; show: polyfill
(func $f (param $x i64) (result i64)
  (call $push.stack (i32.const 8) (local.get $x))
  (call $push.stack (i32.const 16) (i64.const 0))
  (call $write.stack (i32.const 8) (i32.const 1) (i64.mul (call $read.stack (i32.const 8) (i32.const 1)) (i64.const 3)))
  (drop (call $pop.stack (i32.const 16)))
  (call $sync.stack)
  (call $read.stack (i32.const 0) (i32.const 1)))
