;; A value outside the range runs the last copy. With a specialization global, only the IR is checked.
;; globals: 0
(func $f (param $x i32) (result i32)
  (call $specialize.value (local.get $x) (i32.const 5) (i32.const 7)))
