;; A tag that was checked is not checked again.
;; without: facts
(func $f (param $v i64) (result i32)
  (if (i64.ne (i64.shr_u (local.get $v) (i64.const 32)) (i64.const 0)) (then (return (i32.const -1))))
  (if (i64.ge_u (local.get $v) (i64.const 0xfff8000000000000)) (then (return (i32.const -2))))
  (i32.wrap_i64 (local.get $v)))
