;; The old `$n` is live after the loop, so the back edge has a copy. The exit is the taken edge, and so follows the latch.
;; show: wasm
(func $f (param $n i32) (result i32) (local $sum i32) (local $old i32)
  (loop $next
    (local.set $sum (i32.add (local.get $sum) (local.tee $old (local.get $n))))
    (br_if $next (local.tee $n (i32.shr_u (local.get $n) (i32.const 1)))))
  (i32.xor (local.get $sum) (local.get $old)))
