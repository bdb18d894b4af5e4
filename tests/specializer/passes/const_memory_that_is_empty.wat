;; An empty range does not hide the one that starts at its address.
(data (i32.const 0x100) "abcd")
(func $f (result i32)
  (drop (call $const.memory (i32.const 0x100) (i32.const 4)))
  (drop (call $const.memory (i32.const 0x100) (i32.const 0)))
  (i32.load (i32.const 0x100)))
