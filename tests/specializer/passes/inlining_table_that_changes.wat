;; An entry of a table that the code writes is not known.
(table 1 1 funcref) (elem (i32.const 0) $one) (elem declare func $two)
(func $one (result i32) (i32.const 1))
(func $two (result i32) (i32.const 2))
(func $f (param $x i32) (result i32)
  (if (local.get $x) (then (table.set (i32.const 0) (ref.func $two))))
  (call_indirect (result i32) (i32.const 0)))
