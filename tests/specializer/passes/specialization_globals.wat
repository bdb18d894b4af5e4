;; A buffer among them serves constant loads. In generic code the intrinsic traps.
;; globals: 7 [1 2]
;; show: polyfill
(func $f (result i64)
  (i64.add (call $read.specialization.global (i32.const 0))
    (i64.load8_u offset=1 (i32.wrap_i64 (call $read.specialization.global (i32.const 1))))))
