;; An unused division or truncation may trap, and stays. An unused load goes, unless strict.
;; without: strict
(func $f (param $x i32)
  (drop (i32.mul (local.get $x) (local.get $x)))
  (drop (i32.load (local.get $x)))
  (drop (i32.div_u (i32.const 1) (local.get $x)))
  (drop (i32.trunc_f32_s (f32.reinterpret_i32 (local.get $x)))))
