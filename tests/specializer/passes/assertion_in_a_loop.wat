;; The counter is constant on the first turn only. Assertions count at the fixpoint.
(func $f (param $x i32) (local $n i32)
  (loop $next
    (call $assert.const32 (local.get $n) (i32.const 40))
    (br_if $next (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (local.get $x)))))
