//! Inlines the control messages whose blocks are literals: they become branches and loops, and make no closure.

use super::resolver::Resolver;
use super::tree::{Node, Send};
use crate::memory::Value;
use crate::symbol::Symbol;
use crate::syntax::{Block, Expression, Message, Result};

/// The block, if the expression is a literal one with this many parameters.
fn literal_block(expression: &Expression, arity: usize) -> Option<&Block> {
    match expression {
        Expression::Block(block) if block.parameters.len() == arity => Some(block),
        _ => None,
    }
}

fn binary(left: Node, selector: &str, right: Node) -> Node {
    Node::Send(Send { selector: Symbol::new(selector), operands: vec![left, right], assigns: false })
}

/// What a conditional gives on one side.
#[derive(Clone, Copy)]
enum Arm<'a> {
    Block(&'a Block),
    Constant(Value),
    Receiver,
}

impl<'a> Resolver<'a> {
    /// `message` goes to the value of `first` after those `before` it. Nothing, if it must be sent.
    pub fn inline_control(
        &mut self,
        first: &'a Expression,
        before: &'a [Message],
        message: &'a Message,
    ) -> Result<Option<Node>> {
        const NIL: Arm = Arm::Constant(Value::NIL);
        let (selector, arguments) = (&message.selector[..], &message.arguments[..]);
        let receiver = |resolver: &mut Self| resolver.messages(first, before);

        if let [limits @ .., last] = arguments
            && let Some(body) = literal_block(last, 1)
            && let "to:do:" | "to:by:do:" | "downTo:do:" | "downTo:by:do:" = selector
        {
            let (start, limit) = (receiver(self)?, self.expression(&limits[0])?);
            let step = limits.get(1).map_or(Ok(Node::Constant(1.into())), |step| self.expression(step))?;
            return self.count([start, limit, step], selector.starts_with("to:"), body).map(Some);
        }

        let blocks: Option<Vec<&Block>> = arguments.iter().map(|argument| literal_block(argument, 0)).collect();
        let arms = match (selector, blocks.as_deref().unwrap_or_default()) {
            ("ifTrue:", &[a]) => [Arm::Block(a), NIL],
            ("ifFalse:", &[b]) => [NIL, Arm::Block(b)],
            ("and:" | "&&", &[a]) => [Arm::Block(a), Arm::Constant(Value::FALSE)],
            ("or:" | "||", &[b]) => [Arm::Constant(Value::TRUE), Arm::Block(b)],
            ("ifNil:", &[a]) => [Arm::Block(a), Arm::Receiver],
            ("ifNotNil:", &[b]) => [NIL, Arm::Block(b)],
            ("ifTrue:ifFalse:" | "ifNil:ifNotNil:", &[a, b]) | ("ifFalse:ifTrue:" | "ifNotNil:ifNil:", &[b, a]) => {
                [Arm::Block(a), Arm::Block(b)]
            }
            ("whileTrue:" | "whileFalse:", &[body]) => {
                let condition = literal_block(first, 0).filter(|_| before.is_empty());
                return condition.map(|condition| self.repeat(condition, selector == "whileTrue:", body)).transpose();
            }
            ("timesRepeat:", &[body]) => {
                let (times, limit) = (self.temporary(), receiver(self)?);
                let turns = self.count(
                    [Node::Constant(1.into()), Node::Variable(times), Node::Constant(1.into())],
                    true,
                    body,
                )?;
                return Ok(Some(Node::Scope(vec![(times, limit)], vec![turns, Node::Variable(times)])));
            }
            _ => return Ok(None),
        };

        let (value, subject) = (receiver(self)?, self.temporary());
        let [yes, no] = arms.map(|arm| match arm {
            Arm::Block(block) => self.block(block).map(|(_, body)| body),
            Arm::Constant(value) => Ok(Node::Constant(value)),
            Arm::Receiver => Ok(Node::Variable(subject)),
        });
        Ok(Some(if selector.contains("Nil") {
            Node::Scope(vec![(subject, value)], vec![Node::If(Box::new([Node::IsNil(subject), yes?, no?]))])
        } else {
            Node::If(Box::new([value, yes?, no?]))
        }))
    }

    fn repeat(&mut self, condition: &'a Block, goes_on_if: bool, body: &'a Block) -> Result<Node> {
        self.loop_depth += 1;
        let (condition, body) = (self.block(condition)?.1.into(), self.block(body)?.1.into());
        self.loop_depth -= 1;
        Ok(Node::While { condition, goes_on_if, body })
    }

    /// The numbers are compared and stepped by messages, so they may be of any kind.
    fn count(&mut self, bounds: [Node; 3], goes_up: bool, block: &'a Block) -> Result<Node> {
        let [start, limit, step, counter] = [(); 4].map(|()| self.temporary());
        (self.variables[counter].is_assigned, self.variables[counter].is_counter) = (true, true);
        self.loop_depth += 1;
        let (parameters, body) = self.block(block)?;
        self.loop_depth -= 1;

        let (comparison, operator) = if goes_up { ("<=", "+") } else { (">=", "-") };
        let turn = Node::Scope(parameters.into_iter().map(|it| (it, Node::Variable(counter))).collect(), vec![body]);
        let advance = Node::Assign(counter, binary(Node::Variable(counter), operator, Node::Variable(step)).into());
        let turns = Node::While {
            condition: binary(Node::Variable(counter), comparison, Node::Variable(limit)).into(),
            goes_on_if: true,
            body: Node::Scope(Vec::new(), vec![turn, advance]).into(),
        };
        let variables = [start, limit, step].into_iter().zip(bounds).chain([(counter, Node::Variable(start))]);
        Ok(Node::Scope(variables.collect(), vec![turns, Node::Variable(start)]))
    }
}
