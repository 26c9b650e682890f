//! What one job hands to all its stages.

use super::budget::Budget;
use super::communicator::Communicator;
use super::folder::WorkFolder;
use super::monitor::Monitor;
use super::options::Options;
use super::settings::Settings;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub settings: &'a Settings,
    pub options: &'a Options,
    pub budget: &'a Budget,
    pub folder: &'a WorkFolder,
    pub monitor: &'a Monitor,
    pub communicator: &'a dyn Communicator,
}
