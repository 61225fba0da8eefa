"""Two participants trade in the running example market, and the operator closes the gate early."""

import subprocess
import sys

from gateclose import Client


def order(name, side, node, price, quantity):
    return {"id": name, "side": side, "node": node, "price": price, "quantity": quantity}


with Client("Power") as power, Client("Retail") as retail:
    auction = power.open_auctions()[-1].auction
    offers = [order("hydro", "sell", "North", 25, 400), order("gas", "sell", "South", 70, 300)]
    bids = [order("north", "buy", "North", 900, 200), order("south", "buy", "South", 900, 200)]
    for client, orders in ((power, offers), (retail, bids)):
        print(client.submit(auction, orders).model_dump_json(exclude_none=True))

    subprocess.run([sys.executable, "-m", "gateclose", "control", "close", auction], check=True)

    result = next(each for each in retail.prices(follow=True) if each.auction == auction)
    print(f"Sellers get {result.prices}, and buyers pay {result.uniform_price}")
