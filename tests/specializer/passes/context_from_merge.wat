;; The compiler has tail-merged two handlers. The path is split.
;; request: [10 20]
(func $f (param $pc i32) (param $x i32) (result i32)
  (if (local.get $x) (then
    (i32.store (i32.const 8) (local.get $x))
    (local.set $pc (i32.add (local.get $pc) (i32.const 1)))))
  (call $push.context (local.get $pc))
  (i32.load8_u (local.get $pc)))
