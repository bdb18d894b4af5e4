;; The range is inclusive and need not start at 0.
;; request: [0 0 0 30 40 50 60]
;; show: polyfill
(func $f (param $table i32) (param $x i32) (result i32)
  (i32.load8_u (i32.add (local.get $table) (call $specialize.value
    (i32.add (i32.rem_u (local.get $x) (i32.const 4)) (i32.const 3)) (i32.const 3) (i32.const 6)))))
