;; An intrinsic that gives its argument back does not hide the choice of pc.
;; request: [10 20]
(func $f (param $code i32) (param $x i32) (result i32) (local $pc i32)
  (local.set $pc (call $profile.value (call $assume.const.memory (select (i32.const 1) (i32.const 0) (local.get $x)))))
  (call $push.context (local.get $pc))
  (i32.load8_u (i32.add (local.get $code) (local.get $pc))))
