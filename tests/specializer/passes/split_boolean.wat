;; Known bits rule out the third copy, and a split in two is a branch.
(func $f (param $x i32) (result i32)
  (i32.mul (i32.const 7) (call $specialize.value (i32.eqz (local.get $x)) (i32.const 0) (i32.const 2))))
