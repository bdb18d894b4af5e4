;; A division whose result is known goes away, unless it may trap.
(func $f (param $x i32) (result i32 i32)
  (i32.rem_u (local.get $x) (i32.const 1))
  (i32.div_u (i32.const 0) (local.get $x)))
