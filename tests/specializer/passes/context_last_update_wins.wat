;; Only the last update of a block counts, and pops need not balance. So this loop stays a loop.
(func $f (param $x i32) (result i32) (local $n i32)
  (call $pop.context)
  (loop $next
    (call $update.context (local.tee $n (i32.const 5)))
    (call $update.context (i32.const 0))
    (br_if $next (i32.and (local.tee $x (i32.shr_u (local.get $x) (i32.const 1))) (local.get $n))))
  (local.get $x))
