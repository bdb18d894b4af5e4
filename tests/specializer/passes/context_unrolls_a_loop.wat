;; A loop over a constant buffer, with the pc as its context, is unrolled and its loads fold.
;; request: [2 3 0]
;; show: polyfill
(func $f (param $pc i32) (param $x i32) (result i32)
  (call $push.context (local.get $pc))
  (call $context.bucket (i32.const 1))
  (loop $next
    (if (i32.load8_u (local.get $pc)) (then
      (local.set $x (i32.mul (local.get $x) (i32.load8_u (local.get $pc))))
      (call $update.context (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
      (br $next))))
  (call $pop.context)
  (local.get $x))
