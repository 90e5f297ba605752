//! The page, as a person uses it.

use rustix::process::{Resource, Rlimit, prlimit};
use serde_json::{Value, json};

use super::metrics::read;
use super::webdriver::{Browser, ENTER, ESCAPE, TAB};
use super::{ODD_LINK, ODD_NETWORK, ODD_NODES, free_address};
use crate::harness::{Daemon, Ran, Site, TRIANGLE, eventually};

/// Where on the screen the map has a colour of the theme: how many pixels, and the middle one of them.
const FIND_COLOUR: &str = "
    const probe = document.body.appendChild(document.createElement('i'));
    probe.style.color = `var(--${arguments[0]})`;
    const wanted = [...getComputedStyle(probe).color.match(/\\d+/g).map(Number), 255];
    probe.remove();
    const canvas = document.getElementById('network');
    const { data, width } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    const [box, found] = [canvas.getBoundingClientRect(), []];
    for (let at = 0; at < data.length / 4; at++) {
        if (wanted.every((part, index) => Math.abs(data[4 * at + index] - part) < 3)) found.push(at);
    }
    const middle = found[found.length >> 1];
    return [found.length, [Math.round(box.x + (middle % width)), Math.round(box.y + middle / width)]]";

fn pixels(browser: &Browser, colour: &str) -> u64 {
    browser.run(FIND_COLOUR, json!([colour]))[0].as_u64().unwrap()
}

/// Waits until the map has a line of a colour, and gives a point on it.
#[track_caller]
fn line_of(browser: &Browser, colour: &str) -> Value {
    eventually(&format!("the map has {colour}"), || pixels(browser, colour) > 100);
    browser.run(FIND_COLOUR, json!([colour]))[1].take()
}

fn page_of(daemon: &Daemon) -> Browser {
    let browser = Browser::open(&format!("http://{}/", daemon.http));
    browser.wait_for("#connection", "Live");
    browser
}

/// Leaves out the browser's advice about the way in which these tests read pixels.
#[track_caller]
fn assert_no_errors(browser: &Browser) {
    let complaints = browser.complaints();
    assert!(complaints.as_array().unwrap().iter().all(|entry| entry["level"] != "SEVERE"), "{complaints}");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_booking_appears_and_clicks_lead_from_its_link_to_its_path() {
    let site = Site::new();
    site.write("net.toml", read("config/backbone.toml"));
    let daemon = Daemon::serve(site, "--topology net.toml");
    let browser = page_of(&daemon);
    browser.click("LSPs");
    browser.wait_for("#view", "No LSPs yet");
    line_of(&browser, "load-0");
    assert_eq!([pixels(&browser, "load-5"), pixels(&browser, "accent")], [0, 0]);

    daemon.json("request Paris Frankfurt --bandwidth 1M --name bystander");
    daemon.json("request Paris Madrid --bandwidth 2.3G --name bulk --path Paris,Madrid");
    daemon.json("request London Madrid --bandwidth 100M --latency 30ms --protection node --name feed");
    browser.wait_for("#view", "feed London → Madrid BE 100 Mbit/s never");
    browser.wait_for("#summary", "Active LSPs 3");

    // Only one direction of one link is over 90%.
    browser.click_at(&line_of(&browser, "load-5"));
    browser.wait_for("#view", "Paris → Madrid 96% 2.4 Gbit/s in 2 LSPs");
    assert!(browser.text("#view").contains("bulk") && !browser.text("#view").contains("bystander"));
    browser.click("feed");
    browser.wait_for(".hops.path", "London → Paris → Madrid");
    browser.wait_for(".hops.backup", "London → Amsterdam → Frankfurt → Zurich → Milan → Marseille → Madrid");
    browser.wait_for(".sla", "Latency ≤ 30 ms 6.98 ms");
    browser.wait_for("#legend", "path backup");
    line_of(&browser, "accent");

    daemon.json("link down London-Paris");
    browser.wait_for(".hops.path", "London → Amsterdam");
    browser.wait_for("#summary", "20 of 21 1 down");
    daemon.json("release feed");
    assert_no_errors(&browser);
    browser.wait_for("#view", "expired or been released");
    browser.press(ESCAPE);
    eventually("the path is gone", || pixels(&browser, "accent") == 0);
    assert!(pixels(&browser, "bad") > 50, "the link that is down is not marked");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_refusal_is_explained_and_tried_again_as_a_dry_run() {
    let daemon = Daemon::start(TRIANGLE, "");
    let browser = page_of(&daemon);
    daemon.run("request A B --bandwidth 12G --name greedy").assert_says(3, &[]);
    browser.click("Refusals");
    browser.wait_for("#view", r#"link "A-B" from A to B has 10 Gbit/s free"#);
    browser.click("A → B, 12\u{a0}Gbit/s");
    browser.click("Try it now, as a dry run");
    browser.wait_for("#view", "It would be admitted with 10 Gbit/s");
    browser.click("10\u{a0}Gbit/s");
    browser.wait_for(".hops.path", "A → B");
    line_of(&browser, "accent");
    assert_no_errors(&browser);

    browser.run("document.querySelector('[name=latency]').focus()", json!([]));
    browser.press(&format!("5{ENTER}"));
    browser.wait_for("#view", "needs a unit of time");
    assert_eq!(browser.run("return document.querySelector('[aria-invalid]').name", json!([])), "latency");
    assert_eq!(daemon.json("list"), json!([]));
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn an_lsp_says_whether_it_keeps_apart_from_its_peer_and_leads_to_that() {
    let daemon = Daemon::start(TRIANGLE, "");
    daemon.json("request A B --bandwidth 1G --name red");
    daemon.json("request A B --bandwidth 1G --name blue --diverse-from red --diversity-mode best-effort");
    let browser = page_of(&daemon);
    browser.click("LSPs");
    browser.click("blue");
    browser.wait_for(".peers", "It keeps apart from red");
    daemon.json("link down A-C");
    browser.wait_for(".peers .warn", "It shares link A-B with red");
    browser.click("red");
    browser.wait_for(".peers .warn", "It shares link A-B with blue");
    assert_no_errors(&browser);
}

/// How far along its track, in whole percent, the first bar that a selector finds begins and ends.
const FIND_BAR: &str = "
    const bar = document.querySelector(arguments[0]);
    const [own, track] = [bar, bar.parentElement].map((element) => element.getBoundingClientRect());
    return [own.left, own.right].map((x) => Math.round((100 * (x - track.left)) / track.width))";

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_calendar_draws_bookings_and_maintenance_at_their_times_and_leads_to_a_history() {
    let (daemon, markup) = (Daemon::start(TRIANGLE, ""), "<img/src=x/onerror=alert(1)>");
    daemon.json("request A B --bandwidth 1G --name trunk --path A,B");
    daemon.json(&format!("request A B --bandwidth 8G --name {markup} --start +42h --duration 42h"));
    daemon.json(&format!("maintenance add {markup} --links A-B --start +126h --duration 1008m"));
    let browser = page_of(&daemon);
    browser.click("A-B");
    browser.click("Its calendar");
    browser.wait_for(".plot", "A → B at most 9 Gbit/s of 10 Gbit/s");
    browser.wait_for(".windows", markup);
    browser.wait_for(".bookings", &format!("{markup} scheduled 8 Gbit/s"));
    browser.wait_for(".bookings .bad", "link \"A-B\" is closed for maintenance");
    for (bar, place) in
        [(".track .active", [0, 100]), (".track .scheduled", [25, 50]), (".chart .closed", [75, 85])]
    {
        assert_eq!(browser.run(FIND_BAR, json!([bar])), json!(place), "{bar}");
    }
    assert_eq!(browser.run("return document.querySelector('main img')", json!([])), Value::Null);
    browser.click("Later →");
    eventually("the next week has only the trunk", || browser.text(".plot").contains("at most 1 Gbit/s"));
    browser.click("← Earlier");
    browser.wait_for(".windows", markup);

    // The way round by C has 4G, which is the most that is left while A-B is booked or closed.
    browser.run("document.querySelector('[data-view=calendar] [name=source]').focus()", json!([]));
    browser.press(&format!("A{TAB}B{ENTER}"));
    browser.wait_for(".room", "A → B from 4 Gbit/s to 9 Gbit/s");
    assert_no_errors(&browser);

    daemon.json("release trunk");
    browser.run("location.hash = '#lsps?words=trunk'", json!([]));
    browser.click("Look for the history of one that has ended");
    browser.wait_for(".history li", "It was given up. By anonymous");
    browser.wait_for(".history li:last-child", "1 Gbit/s on A > B.");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn odd_names_are_text_and_the_keyboard_reaches_them() {
    let (daemon, name) = (Daemon::start(ODD_NETWORK, ""), "<script>alert(1)</script> #?&%20+");
    let mut request = daemon.command("request --bandwidth 600M --name");
    Ran::of(request.args([name, ODD_NODES[0], ODD_NODES[2]])).assert_says(0, &[]);
    let browser = page_of(&daemon);
    browser.wait_for("#view", "east");
    browser.press("/onerror");
    // The list is made anew for the last letter too, which would take the focus from a row.
    eventually("the search is whole", || {
        browser.run("return location.hash", json!([])) == "#links?words=onerror"
    });
    eventually("the search has narrowed the list", || !browser.text("#view").contains("east"));
    browser.press(&format!("{TAB}{ENTER}"));
    browser.wait_for("h2", ODD_LINK);
    // Past the cross, the link's two ends, and its calendar.
    browser.press(&format!("{}{ENTER}", TAB.repeat(5)));
    browser.wait_for("h2", name);
    browser.wait_for(".hops.path", &ODD_NODES.join(" → "));
    browser.wait_for(".history", &ODD_NODES.join(" > "));
    assert_eq!(browser.run("return document.querySelector('main :is(img, script)')", json!([])), Value::Null);

    let before = line_of(&browser, "accent");
    browser.run("document.getElementById('pad').focus()", json!([]));
    browser.press("-");
    let width = pixels(&browser, "accent");
    browser.press("-\u{e012}");
    eventually("the map has shrunk and moved", || {
        pixels(&browser, "accent") < width && line_of(&browser, "accent") != before
    });
    let background = || browser.run("return getComputedStyle(document.body).backgroundColor", json!([]));
    let light = background();
    browser.click("Dark theme");
    assert_ne!(background(), light);
    line_of(&browser, "accent");
    assert_no_errors(&browser);
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn the_page_tells_of_a_failing_store_and_a_lost_daemon_and_picks_up_again() {
    let site = Site::new();
    site.write("net.csv", TRIANGLE);
    let mut daemon = Daemon::serve(site, &format!("--topology net.csv --http {}", free_address()));
    let browser = page_of(&daemon);
    prlimit(Some(daemon.pid()), Resource::Fsize, Rlimit { current: Some(1), maximum: None }).unwrap();
    daemon.run("request A B --bandwidth 1M").assert_says(1, &[]);
    browser.wait_for("#connection", "Store failing");

    daemon.kill();
    browser.wait_for("#banner", "The daemon does not answer. This is the network as it was at");
    daemon.site.write("net.csv", format!("{TRIANGLE}C,D,1G,1ms,\n"));
    daemon.restart();
    browser.wait_for("#about", "4 nodes · 4 links");
    browser.wait_for("#view", "C-D");
    assert_eq!(browser.text("#connection"), "Live");
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_daemon_that_does_not_lead_says_so() {
    let site = Site::new();
    site.write("net.csv", TRIANGLE);
    let silent_etcd = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let etcd = silent_etcd.local_addr().unwrap();
    let daemon = Daemon::serve(site, &format!("--topology net.csv --etcd http://{etcd}"));
    let browser = Browser::open(&format!("http://{}/", daemon.http));
    browser.wait_for("#connection", "Standby");
    browser.wait_for("#banner", "leader");
    assert_eq!(daemon.metric("crm_leader"), Some(0.0));
    assert!(!daemon.get("/metrics").contains("crm_link"));
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn the_links_are_shown_before_and_after_a_reoptimisation() {
    let daemon = Daemon::start(crate::optimize::TWO_WAYS, "");
    crate::optimize::crowd(&daemon);
    let browser = page_of(&daemon);
    browser.click("Before and after re-optimising");
    browser.wait_for("#view", "No plan has been made");
    browser.click("Make a plan, as a dry run");
    browser.wait_for("#view", "A → B 80% 40% A → C 0% 40%");
    assert_eq!(daemon.path("large"), "AB");
    daemon.json("reoptimize");
    browser.wait_for("#view .badge", "done");
    assert_no_errors(&browser);
}
