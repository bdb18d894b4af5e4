;; Assertions that hold and hints from older guests leave no code. An abort counts only where it is reached.
;; request: 5
;; show: polyfill
(data (i32.const 8) "seen\00")
(func $f (param $known i32) (param $x i32) (result i32)
  (call $assert.const32 (local.get $known) (i32.const 1))
  (call $assert.specialized (i32.const 2))
  (call $assert.const.memory (local.get $x) (i32.const 3))
  (call $print (i32.const 8) (i32.const 4) (local.get $known))
  (call $print (i32.const 8) (i32.const 5) (i32.and (local.get $x) (i32.const 7)))
  (if (i32.eqz (local.get $known)) (then (call $abort.specialization (i32.const 6) (i32.const 1))))
  (i32.load (call $assume.const.memory (call $assume.const.memory.transitive (i32.const 8)))))
