;; A small callee whose branch a constant decides is followed, through a table entry that cannot change.
;; request: 1
;; without: inlining
(table 2 2 funcref) (elem (i32.const 1) $scale)
(func $scale (param $twice i32) (param $x i32) (result i32)
  (if (local.get $twice) (then (return (i32.shl (local.get $x) (i32.const 1)))))
  (local.get $x))
(func $f (param $which i32) (param $x i32) (result i32)
  (call_indirect (param i32 i32) (result i32) (local.get $which) (local.get $x) (local.get $which)))
