;; A back edge with no copies is one `br_if`. Negating `i64.eqz` or `f64.eq` for it takes no `i32.eqz`.
;; show: wasm
(func $f (param $x i64) (result i64) (local $y f64)
  (block $done
    (loop $next
      (br_if $done (i64.eqz (local.tee $x (i64.shl (local.get $x) (i64.const 1)))))
      (br $next)))
  (block $done
    (loop $next
      (br_if $done (f64.eq (local.tee $y (f64.add (local.get $y) (f64.const 1))) (f64.const 3)))
      (br $next)))
  (i64.reinterpret_f64 (local.get $y)))
