;; The guest asks what is known, and makes more memory constant. Its answers behave alike.
;; request: 8
;; without: staging
;; show: polyfill
(data (i32.const 8) "\2a")
(func $f (param $p i32) (param $x i32) (result i32)
  (if (call $is.constant (i64.extend_i32_u (local.get $x))) (then unreachable))
  (if (i32.and (call $in.specialized) (call $is.constant (i64.extend_i32_u (local.get $p))))
    (then (return (i32.load8_u (call $const.memory (local.get $p) (i32.const 1))))))
  (i32.load8_u (local.get $p)))
