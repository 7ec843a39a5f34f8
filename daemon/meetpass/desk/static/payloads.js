// Reads a train as the daemon publishes it into the form that the page works with.

const TIMES = ["arrival", "departure", "planned_arrival", "planned_departure", "advisory_arrival"];

export const instantOf = (text) => (text ? Date.parse(text) / 1000 : null);

export function readTrain(train) {
  return {
    ...train,
    key: `${train.date}/${train.train}`,
    origin: train.origin?.text,
    calls: train.calls.map(readCall),
  };
}

function readCall(call) {
  for (const name of TIMES) call[name] = instantOf(call[name]);
  call.arrived = call.arrival_basis === "actual";
  call.departed = call.departure_basis === "actual";
  for (const wait of [call.wait, call.approach_wait]) {
    if (wait) Object.assign(wait, { cause: wait.cause.text, origin: wait.origin.text });
  }
  return call;
}
