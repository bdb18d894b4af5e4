;; The compares before it rule out the two copies past the end of the table.
(func $f (param $x i32) (result i32)
  (if (i32.lt_s (local.get $x) (i32.const -1)) (then (return (i32.const -1))))
  (if (i32.gt_s (local.get $x) (i32.const 1)) (then (return (i32.const -1))))
  (i32.mul (i32.const 7) (call $specialize.value (i32.sub (local.get $x) (i32.const -1)) (i32.const 0) (i32.const 4))))
