//! The `rufus` command, run as its users run it.

#![cfg(unix)]

mod bad_input;
mod cache;
mod check;
mod components;
mod guests;
mod init;
mod messages;
mod output;
mod pipes;
mod report;
mod run;
mod serve;
mod shadow_stack;
mod support;
mod warm_up;
mod weval;
