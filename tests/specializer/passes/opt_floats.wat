;; A float that goes round a loop as its bits gets its own type back.
(func $f (param $n i32) (result i64) (local $bits i64)
  (loop $next
    (local.set $bits (i64.reinterpret_f64 (f64.add (f64.reinterpret_i64 (local.get $bits)) (f64.const 1.5))))
    (br_if $next (i32.gt_s (local.tee $n (i32.sub (local.get $n) (i32.const 1))) (i32.const 0))))
  (local.get $bits))
