;; The next `$sum` needs the old `$n`, so the header reads `$sum` first.
;; show: wasm
(func $f (param $n i32) (result i32) (local $sum i32)
  (loop $next
    (local.set $sum (i32.add (local.get $n) (local.get $sum)))
    (br_if $next (local.tee $n (i32.shr_u (local.get $n) (i32.const 1)))))
  (local.get $sum))
