use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use store::UsageKind;

use super::*;

const ACCOUNTS: usize = 1000;

fn account(number: usize) -> String {
    format!("{number:012}")
}

/// What the utility does about an account.
#[derive(Clone, Copy, PartialEq)]
enum Handling {
    Reject,
    Ignore,
    /// It accepts, and sends nothing.
    Forget,
    /// The 867 comes before the response.
    Hurry,
    Fulfill,
}

fn handling(request: &RequestView) -> Handling {
    let handlings = [Handling::Reject, Handling::Reject, Handling::Ignore, Handling::Forget, Handling::Hurry];
    handlings
        .get(request.account.as_ref().unwrap().parse::<usize>().unwrap() % 20)
        .copied()
        .unwrap_or(Handling::Fulfill)
}

/// Monthly usage, whatever was asked for.
fn histories<'a>(requests: impl Iterator<Item = &'a RequestView>) -> String {
    let set = |request: &RequestView| {
        let account = request.account.as_ref().unwrap();
        format!(
            "ST*867*0001~BPT*52*R{account}*20261201*DD~N1*SJ*EXAMPLE ENERGY*1*222222222~N1*8S*EXAMPLE UTILITY*1*111111111~\
             N1*8R*SAMPLE CUSTOMER~N4*FLUSHING*NY*11355**TX*8005~REF*12*{account}~PTD*BQ***OZ*EL~REF*MG*M1~REF*NH*SC2~\
             REF*LO*P12~QTY*FL*1~MEA*AN*PRQ*870*KH***51~DTM*150*20261019~DTM*151*20261118~PTD*FG***OZ*EL~REF*0N*U~\
             REF*TX*N~REF*TDT*C~QTY*9N*1~REF*MG*M1~SE*22*0001~\n"
        )
    };
    requests.map(set).collect()
}

async fn thousand_accounts(Pair { supplier, utility, .. }: &Pair) -> anyhow::Result<()> {
    let row = |number| format!("{},electric,{}\n", account(number), ["hu", "hi", "hg"][number % 3]);
    let table: String = (0..ACCOUNTS).map(row).collect();
    supplier.post("partners/utility/requests", format!("account,commodity,kind\n{table}")).await?;
    supplier.until(1000, RequestState::Acknowledged).await?;

    let came = utility.until(1000, RequestState::Received).await?;
    let those =
        |handlings: &'static [Handling]| came.iter().filter(move |request| handlings.contains(&handling(request)));
    let ids = |handlings| those(handlings).map(|request| request.id).collect::<Vec<_>>();
    utility.post("partners/supplier/messages", histories(those(&[Handling::Hurry]))).await?;
    supplier.until(50, RequestState::Fulfilled).await?;
    utility.post("requests/reject", json!({"ids": ids(&[Handling::Reject]), "reasons": ["HUU"]})).await?;
    utility
        .post("requests/accept", json!({"ids": ids(&[Handling::Forget, Handling::Hurry, Handling::Fulfill])}))
        .await?;
    utility.post("partners/supplier/messages", histories(those(&[Handling::Fulfill]))).await?;
    supplier.until(800, RequestState::Fulfilled).await?;
    assert_eq!(utility.until_accepted().await?.len(), 4);

    let overdue_after = |company: &Company, days: i64| {
        let gateway = &company.daemon.gateway;
        gateway.mark_overdue(Timestamp::now() + SignedDuration::from_hours(24 * days)).unwrap();
        let counts = gateway.store.request_counts().unwrap();
        counts.iter().filter(|row| row.state == RequestState::Overdue).map(|row| row.count).sum::<u64>()
    };
    for company in [supplier, utility] {
        assert_eq!([overdue_after(company, 4), overdue_after(company, 6)], [0, 100]);
        let requests: Vec<RequestView> = company.list("requests").await?;
        assert_eq!(requests.len(), ACCOUNTS);
        for (number, request) in requests.iter().enumerate() {
            let (accepted, rejected) = (Some(RequestState::Accepted), Some(RequestState::Rejected));
            let expected = match handling(request) {
                Handling::Reject => {
                    (RequestState::Rejected, rejected, Some("no usage history is available (HUU)"), None)
                }
                Handling::Ignore => (RequestState::Overdue, None, None, None),
                Handling::Forget => (RequestState::Overdue, accepted, None, None),
                Handling::Hurry | Handling::Fulfill => {
                    (RequestState::Fulfilled, accepted, None, Some(UsageKind::Usage))
                }
            };
            let holds = request.history.as_ref().map(|history| history.holds);
            assert_eq!(
                (request.state, request.response, request.reason.as_deref(), holds),
                expected,
                "account {number}"
            );
            assert_eq!(request.account, Some(account(number)));
            if let Some(id) = request.history.as_ref().and_then(|history| history.document) {
                assert_eq!(company.daemon.gateway.store.document(id)?.unwrap().summary.account, request.account);
            }
        }
        // No 997 is left in a queue, and no message became overdue.
        let queues: Vec<Value> = company.list("queues").await?;
        assert!(queues.iter().all(|row| row["queue"] == "hu" || row["queue"] == "requests"), "{queues:?}");
        company.until_accepted().await?;
    }

    // What comes after the deadline still counts.
    utility.post("partners/supplier/messages", histories(those(&[Handling::Forget]))).await?;
    supplier.until(850, RequestState::Fulfilled).await?;
    assert_eq!([overdue_after(supplier, 6), overdue_after(utility, 6)], [50, 50]);
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_thousand_accounts_go_from_a_table_of_requests_to_their_histories() {
    let pair = Pair::start().await.unwrap();
    tokio::time::timeout(Duration::from_secs(600), thousand_accounts(&pair)).await.unwrap().unwrap();
    pair.stop().await.unwrap();
}
