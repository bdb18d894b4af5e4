;; Handlers that are chained by tail calls become one function.
;; request: [1 1 0]
(type $handler (func (param i32 i32) (result i32)))
(table 2 2 funcref) (elem (i32.const 0) $stop $triple)
(func $stop (type $handler) (local.get 1))
(func $triple (type $handler) (return_call $f (i32.add (local.get 0) (i32.const 1)) (i32.mul (local.get 1) (i32.const 3))))
(func $f (type $handler)
  (call $update.context (local.get 0))
  (return_call_indirect (type $handler) (local.get 0) (local.get 1) (i32.load8_u (local.get 0))))
