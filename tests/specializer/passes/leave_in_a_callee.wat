;; A side exit in an inlined callee finishes it in generic code, and then its caller. Each has its own registers.
(func $callee (param $x i32) (result i64)
  (call $write.reg (i64.const 0) (i64.const 5))
  (if (i32.and (local.get $x) (i32.const 1)) (then (call $leave)))
  (call $read.reg (i64.const 0)))
(func $f (param $x i32) (param $y i64) (result i64)
  (call $write.reg (i64.const 0) (i64.const 9))
  (i64.sub (i64.mul (local.get $y) (call $callee (local.get $x))) (call $read.reg (i64.const 0))))
