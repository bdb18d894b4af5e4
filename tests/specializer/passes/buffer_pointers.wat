;; Within a buffer, differences, comparisons and loads fold, also through an i64. The pointer itself does not.
;; request: [1 2 3 4]
(func $f (param $p i32) (result i32 i32 i32 i32) (local $q i32)
  (local.set $q (i32.wrap_i64 (i64.add (i64.extend_i32_u (local.get $p)) (i64.const 2))))
  (i32.sub (local.get $q) (local.get $p))
  (i32.lt_u (local.get $p) (local.get $q))
  (i32.load16_u (local.get $q))
  (local.get $q))
