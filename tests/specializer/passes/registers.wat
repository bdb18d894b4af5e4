;; A register that is set on one path only is zero on the other.
(func $f (param $x i32) (param $y i64) (result i64)
  (if (local.get $x) (then (call $write.reg (i64.const 255) (local.get $y))))
  (call $read.reg (i64.const 255)))
