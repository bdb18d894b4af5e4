;; An abort that is not fatal makes the request fall back. Guests that are annotated for weval expect it to do nothing.
;; prefixes: differ
(func $f (param $x i32)
  (if (local.get $x) (then (call $abort.specialization (i32.const 17) (i32.const 0)))))
