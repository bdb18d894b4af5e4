;; A value that was just boxed is not checked or unboxed.
(func $f (param $x i32) (result i32) (local $v i64)
  (local.set $v (i64.or (i64.extend_i32_u (local.get $x)) (i64.const 0xffffff8100000000)))
  (if (i64.ne (i64.shr_u (local.get $v) (i64.const 32)) (i64.const 0xffffff81)) (then unreachable))
  (i32.wrap_i64 (local.get $v)))
