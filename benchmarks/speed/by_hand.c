/* Two rules with their replay, as one would write them for speed: no checks and no supply terms. */
#include <math.h>

#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define SMALLER(a, b) ((a) < (b) ? (a) : (b))

/* `orders` starts with `lead` zeros, so orders[day] is what arrives on that day. */
double capped_base_stock(const double *demand, double *orders, long days, long lead, double h,
                         double p, double level, double cap) {
    double stock = 0, on_order = 0, cost = 0;
    for (long day = 0; day < days; day++) {
        stock += orders[day];
        on_order -= orders[day];
        double wanted = SMALLER(level - stock - on_order, cap);
        on_order += orders[day + lead] = floor(LARGER(wanted, 0) + 0.5);
        cost += p * LARGER(demand[day] - stock, 0);
        stock = LARGER(stock - demand[day], 0);
        cost += h * stock;
    }
    return cost;
}

double projected(const double *demand, double *orders, long days, long lead, double h, double p,
                 const double *level, const double *dispersion, const double *lifts,
                 double softness, double safety) {
    double stock = 0, cost = 0;
    for (long day = 0; day < days; day++) {
        stock += orders[day];
        orders[day + lead] = 0;
        double ahead = stock;
        for (long k = 0; k < lead; k++) {
            double expected = level[day] * lifts[day + k], left = ahead - expected;
            double doubt = softness * (dispersion[day] * expected);
            ahead = (left + sqrt(left * left + doubt)) / 2 + orders[day + k + 1];
        }
        double needed = level[day] * lifts[day + lead];
        double wanted = needed + safety * sqrt(dispersion[day] * needed) - ahead;
        orders[day + lead] = floor(LARGER(wanted, 0) + 0.5);
        cost += p * LARGER(demand[day] - stock, 0);
        stock = LARGER(stock - demand[day], 0);
        cost += h * stock;
    }
    return cost;
}
