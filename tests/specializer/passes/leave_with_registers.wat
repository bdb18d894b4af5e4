;; A side exit passes the registers: the first 16 in order, and one with a large index as a pair. The generic code that
;; follows indexes them at run time.
(func $f (param $x i32) (param $y i64) (result i64)
  (call $write.reg (i64.const 1) (local.get $y))
  (call $write.reg (i64.const 3) (i64.const 7))
  (call $write.reg (i64.const 0x100) (i64.add (local.get $y) (i64.const 5)))
  (if (local.get $x) (then (call $leave) (return (call $read.reg (i64.extend_i32_u (local.get $x))))))
  (call $read.reg (i64.const 3)))
