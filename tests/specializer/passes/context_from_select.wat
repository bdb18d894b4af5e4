;; The compiler has if-converted the next pc. The path is split.
;; request: [10 20]
(func $f (param $code i32) (param $x i32) (result i32) (local $pc i32)
  (call $push.context (local.tee $pc (select (i32.const 1) (i32.const 0) (local.get $x))))
  (i32.load8_u (i32.add (local.get $code) (local.get $pc))))
