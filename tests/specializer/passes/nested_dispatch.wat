;; The pc goes round two loops, as when the compiler has split the interpreter's. A choice on the way round the outer one
;; splits the path too.
;; request: [1 2 0] _
(func $f (param $pc i32) (param $x i32) (result i32) (local $op i32)
  (call $push.context (local.get $pc))
  (loop $outer
    (loop $inner
      (call $update.context (local.get $pc))
      (local.set $op (i32.load8_u (local.get $pc)))
      (local.set $pc (i32.add (local.get $pc) (i32.const 1)))
      (br_if $inner (i32.eq (local.get $op) (i32.const 1))))
    (if (i32.eqz (local.get $op)) (then (return (local.get $x))))
    (local.set $x (i32.shr_u (local.get $x) (i32.const 1)))
    (local.set $pc (i32.add (local.get $pc) (select (i32.const -2) (i32.const 0) (i32.and (local.get $x) (i32.const 1)))))
    (br $outer))
  (unreachable))
