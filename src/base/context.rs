//! What one job hands to all its stages.

use super::budget::Budget;
use super::folder::WorkFolder;
use super::monitor::Monitor;
use super::settings::Settings;
use super::team::Team;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub settings: &'a Settings,
    pub budget: &'a Budget,
    pub folder: &'a WorkFolder,
    pub monitor: &'a Monitor,
    pub team: &'a dyn Team,
}
