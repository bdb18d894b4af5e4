;; Such a buffer may point into itself.
;; request: @[66 0 9]
(func $f (param $p i32) (result i32)
  (i32.load8_u (i32.load16_u (local.get $p))))
