;; The edges to a cold path and to one that leaves are rare.
;; without: slow-paths
(func $f (param $x i32) (result i32)
  (if (i32.eqz (local.get $x)) (then (call $cold) (i32.store (i32.const 8) (i32.const 1))))
  (if (i32.gt_u (local.get $x) (i32.const 3)) (then (call $leave) (return (i32.popcnt (local.get $x)))))
  (local.get $x))
