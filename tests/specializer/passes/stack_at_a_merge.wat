;; A merge keeps the topmost entries that both paths have, with their addresses. The deeper path stores the rest.
(func $f (param $x i32) (param $y i64) (result i64) (local $sp i32)
  (local.set $sp (i32.const 8))
  (if (local.get $x) (then
    (call $push.stack (i32.const 8) (i64.const 1))
    (local.set $sp (i32.const 16))))
  (if (i32.eq (local.get $x) (i32.const 3))
    (then (call $push.stack (local.get $sp) (local.get $y)) (call $push.stack (i32.add (local.get $sp) (i32.const 8)) (i64.const 2)))
    (else (call $push.stack (local.get $sp) (i64.const 3))))
  (call $sync.stack)
  (i64.const 0))
