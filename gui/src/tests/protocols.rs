//! A routing protocol that the program has registered.

use std::num::NonZeroUsize;

use hopbench_routing::{Host, NodeId, ProtocolConfig, Router, fixed};
use hopbench_testbed::register_protocol;
use serde::{Deserialize, Serialize};

use super::*;
use crate::model::value_at;

/// One fixed route, from node 0 up to `last_node`.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Ascending {
    last_node: NodeId,
    /// A setting that is a table, and has a name that the forms know from elsewhere.
    link: Link,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Link {
    step: NonZeroUsize,
}

impl ProtocolConfig for Ascending {
    const NAME: &str = "Ascending";
    const PRESETS: &[&str] = &["ascending"];

    fn preset(_: &str) -> Self {
        let step = NonZeroUsize::MIN;
        Self {
            last_node: 1,
            link: Link { step },
        }
    }

    fn router(&self, host: &Host) -> Box<dyn Router> {
        let mut config = fixed::Config::default();
        let route = (0..=self.last_node).step_by(self.link.step.get());
        config.routes.push(route.collect());
        config.router(host)
    }
}

#[test]
fn a_registered_protocol_can_be_compared_chosen_and_set() {
    // The console has read the schema by now.
    let mut user = User::new("demo", QUICK);
    register_protocol::<Ascending>().unwrap();
    let expected = |last_node| {
        let own = [
            ("routing.protocol", "ascending"),
            ("routing.last_node", last_node),
        ];
        headless("demo", &[QUICK, &own].concat())
    };

    user.press(Modifiers::NONE, Key::F3);
    user.click("ascending");
    user.run_to(20 * SECOND);
    user.wait("the compared run", |model| {
        model.compared.as_ref().unwrap().phase == Phase::Ended
    });
    let compared = user.model().compared.as_ref().unwrap();
    assert_eq!(compared.summary, Some(expected("1")));
    user.0
        .get_by_role_and_label(Role::Button, "ascending")
        .click();
    user.0.run_steps(4);
    assert!(user.model().compared.is_none());

    user.press(Modifiers::NONE, Key::F2);
    user.press(Modifiers::NONE, Key::M);
    user.choose("Protocol", "ascending");
    user.run_to(20 * SECOND);
    assert_eq!(user.summary(), expected("1"));
    assert_eq!(user.summary().delivered, 0);

    user.click("Routing");
    user.fill(Role::TextInput, "routing.last_node", "3");
    user.click("Apply and restart");
    user.run_to(20 * SECOND);
    assert_eq!(user.summary(), expected("3"));
    assert!(user.summary().delivered > 100);

    user.fill(Role::TextInput, "routing.link", "{ step = 3 }");
    let step = value_at(user.model().draft.effective(), "routing.link.step");
    assert_eq!(step, Some(&3.into()));
}
