;; A switch with two runs of cases becomes two branches.
(func $f (param $x i32) (result i32)
  (block $default (block $high (block $low
    (br_table $default $low $default $high $high $default (local.get $x)))
    (return (i32.const 10)))
    (return (i32.const 20)))
  (i32.const 30))
