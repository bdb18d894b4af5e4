;; `print` reads its message, which does not keep the same bytes from becoming constant.
(data (i32.const 0x100) "abc\00")
(func $f (result i32)
  (call $print (i32.const 0x100) (i32.const 1) (i32.const 0))
  (i32.load (call $const.memory (i32.const 0x100) (i32.const 4))))
