;; The context never changes, so each split must end the one of the turn before.
(func $f (param $x i32) (result i32) (local $sum i32)
  (loop $next
    (i32.mul (call $specialize.value (i32.and (local.get $x) (i32.const 1)) (i32.const 0) (i32.const 1)) (i32.const 5))
    (local.set $sum (i32.add (local.get $sum)))
    (br_if $next (local.tee $x (i32.shr_u (local.get $x) (i32.const 1)))))
  (local.get $sum))
