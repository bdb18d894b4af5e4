;; It has no address at run time, so a load that remains makes the request fall back.
;; globals: [1 2]
(func $f (result i32)
  (i32.load8_u offset=2 (i32.wrap_i64 (call $read.specialization.global (i32.const 0)))))
