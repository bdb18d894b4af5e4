;; A short fill or copy becomes words, the highest first, and a copy loads all before it stores. A long one stays.
;; without: forwarding
(func $f (param $p i32) (param $q i32) (result i32)
  (memory.fill (local.get $p) (i32.const 0x107) (i32.const 20))
  (i32.load offset=8 (local.get $p))
  (memory.copy (local.get $q) (local.get $p) (i32.const 16))
  (memory.fill (local.get $q) (i32.const 0) (i32.const 1000)))
